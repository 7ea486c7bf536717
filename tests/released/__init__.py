"""What each release offered, and the tests that later ones still offer it."""
