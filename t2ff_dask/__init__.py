"""Remove salt-and-pepper noise and hot pixels from gigapixel images."""
