"""From text and numbers to stamps."""
