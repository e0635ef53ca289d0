"""Arrays in, arrays out: the numerical parts that the methods share. No pandas here."""
