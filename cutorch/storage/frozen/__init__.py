"""Forward passes that a released format needs and no fit uses. For prediction alone: never change them."""
