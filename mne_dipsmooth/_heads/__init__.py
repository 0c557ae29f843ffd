"""The heads that we build: surfaces, MRIs, sensors and forward solutions."""
