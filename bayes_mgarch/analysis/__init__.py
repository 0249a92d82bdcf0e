"""What parameter values imply, written once over a batch of draws. A point estimate is one draw."""
