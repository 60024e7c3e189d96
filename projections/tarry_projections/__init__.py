"""Read models. All of them follow from the log, and can be dropped and rebuilt."""
