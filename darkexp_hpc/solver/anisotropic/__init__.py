"""The operator that gives G and ν of an anisotropic model. No isotropic solve imports it."""
