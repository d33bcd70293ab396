//! Recovery with a model learned from the specimen, and patterns designed for it.
