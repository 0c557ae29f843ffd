"""The commands' arguments. Nothing here imports MNE, so that help is quick."""
