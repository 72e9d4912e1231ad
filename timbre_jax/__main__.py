import sys

from timbre_jax.cli import main

sys.exit(main())
