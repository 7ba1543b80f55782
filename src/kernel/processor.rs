//! The processors that have been measured.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
pub(crate) enum Processor {
    Zen3,
    Zen4,
    Zen5,
}

impl Processor {
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    pub(crate) fn detect() -> Option<Self> {
        use std::arch::x86_64::__cpuid;

        let (vendor, signature) = (__cpuid(0), __cpuid(1).eax);
        let vendor = [vendor.ebx, vendor.edx, vendor.ecx].map(u32::to_le_bytes);
        if vendor.as_flattened() != b"AuthenticAMD" {
            return None;
        }
        let family = (signature >> 8 & 0xf) + (signature >> 20 & 0xff);
        let model = (signature >> 4 & 0xf) | (signature >> 12 & 0xf0);
        match (family, model) {
            (0x19, 0x00..=0x0f | 0x20..=0x5f) => Some(Self::Zen3),
            (0x19, _) => Some(Self::Zen4),
            // Later models of this family are later designs.
            (0x1a, 0x00..=0x4f | 0x60..=0x7f) => Some(Self::Zen5),
            _ => None,
        }
    }

    #[cfg(not(all(target_arch = "x86_64", not(miri))))]
    pub(crate) fn detect() -> Option<Self> {
        None
    }
}
