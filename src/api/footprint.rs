//! The memory that codes and plans take.
