"""`qptd control`: the program that moves an actuator as the estimates say."""
