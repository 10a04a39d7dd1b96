"""Problems, policies and solutions: immutable, validated once and backed by arrays."""
