"""What a controller of any order can achieve on one channel."""
