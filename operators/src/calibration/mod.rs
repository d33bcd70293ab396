//! What a raw interferogram needs before it fits the model, and the classical transform.
