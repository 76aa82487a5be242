"""From a recording to parameters: free parameters, optimisers and samplers."""
