"""Pictures, TIFF and video, as grey levels."""
