"""Finding, loading and calling a pretrained model of the Chronos family. Importing this never imports torch."""
