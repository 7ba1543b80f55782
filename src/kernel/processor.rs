//! The processors that have been measured.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
pub(crate) enum Processor {
    Zen3,
    Zen4,
    Zen5,
}

impl Processor {
    #[cfg(target_arch = "x86_64")]
    pub(crate) fn detect() -> Option<Self> {
        let cpuid = raw_cpuid::CpuId::new();
        if cpuid.get_vendor_info()?.as_str() != "AuthenticAMD" {
            return None;
        }
        let features = cpuid.get_feature_info()?;
        match (features.family_id(), features.model_id()) {
            (0x19, 0x00..=0x0f | 0x20..=0x5f) => Some(Self::Zen3),
            (0x19, _) => Some(Self::Zen4),
            // Later models of this family are later designs.
            (0x1a, 0x00..=0x4f | 0x60..=0x7f) => Some(Self::Zen5),
            _ => None,
        }
    }

    #[cfg(not(target_arch = "x86_64"))]
    pub(crate) fn detect() -> Option<Self> {
        None
    }
}
