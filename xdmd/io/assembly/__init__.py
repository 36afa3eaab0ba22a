"""From steps and files to one lazy Dataset."""
