"""Decision diagrams: build, merge, filter and separate. They see terms only through bounders."""
