"""Bond maths: terms are resolved once into periods, and the pricers only read them."""
