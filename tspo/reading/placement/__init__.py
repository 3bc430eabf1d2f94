"""From stamps to positions on a regular grid."""
