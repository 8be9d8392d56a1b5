"""What is negotiated. A problem's folder holds its model, kernels, scenario keys and picture."""
