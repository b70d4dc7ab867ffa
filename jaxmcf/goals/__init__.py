"""What is optimised. A method asks a `Goal` its questions, and never which goal it has."""
