"""A small Dynamo. README.md is the handout. You write `clock` and `server`."""
