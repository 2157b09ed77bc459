"""What is known of genomes: chromosome names, assemblies, bands, and what a normal genome is."""
