"""Finding, loading and calling pretrained models. Importing this never imports torch."""
