"""The optimal harvest over time, and its checks."""
