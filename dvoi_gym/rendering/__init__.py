"""What `render()` shows: each loop's route with its packets, dVoI against zero, ages and states."""
