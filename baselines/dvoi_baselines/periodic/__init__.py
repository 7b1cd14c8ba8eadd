"""The periodic scheduler: plans per loop, rationed to the slots, laid out in a cycle and run."""
