//! On 64-bit ARM, the rest of the suite runs on NEON.

use regrow::Context;
use regrow::tuning::Kernel;

#[test]
fn contexts_use_the_neon_kernel() {
    let names: Vec<_> = Kernel::available().map(Kernel::name).collect();
    assert_eq!(names, ["neon", "portable"]);
    if std::env::var_os("REGROW_TUNING").is_none() {
        assert_eq!(Context::new().kernel().name(), "neon");
    }
}
