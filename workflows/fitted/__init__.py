"""What adaptive cleaning learns of a detector, as data that can be applied again and stored."""
