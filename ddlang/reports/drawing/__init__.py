"""The pictures of `ddlang diagram`. It imports the compiler and the diagrams."""
