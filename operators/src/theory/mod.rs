//! The paper's coherence, noise and error bounds.
