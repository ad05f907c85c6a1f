//! The experiments of `synod lab`.
