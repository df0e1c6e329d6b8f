//! Devices by name.

use burn::prelude::Device;
use pruw_model::Error;

/// The device `cpu`, `wgpu` or `cuda`, or with `wgpu:N` and `cuda:N` one of several cards. The last
/// two need the cargo feature of that name.
pub fn device(name: &str) -> Result<Device, Error> {
    let refused =
        |rule: &str| Error::Setting { name: "device", rule: rule.into(), found: name.into() };
    let lower = name.trim().to_lowercase();
    let (kind, card) = lower
        .split_once(':')
        .map_or((&lower[..], None), |(kind, card)| (kind, Some(card.parse::<u8>())));
    match (kind, card.transpose()) {
        ("cpu", Ok(None)) => Ok(Device::flex()),
        #[cfg(feature = "wgpu")]
        ("wgpu", Ok(card)) => {
            use burn::tensor::DeviceKind;
            started(
                Device::wgpu(card.map_or(DeviceKind::DefaultDevice, |card| {
                    DeviceKind::DiscreteGpu(card.into())
                })),
                name,
            )
        }
        #[cfg(feature = "cuda")]
        ("cuda", Ok(card)) => started(Device::cuda(usize::from(card.unwrap_or(0))), name),
        (_, Ok(_)) if ["wgpu", "cuda"].contains(&kind) => Err(refused(&format!(
            "one that is built in (build with `--features {kind}` for this one)"
        ))),
        _ => Err(refused("cpu, wgpu, wgpu:N, cuda or cuda:N")),
    }
}

/// burn starts a device at its first use, and panics if it has no driver or card.
#[cfg(any(feature = "wgpu", feature = "cuda"))]
fn started(device: Device, name: &str) -> Result<Device, Error> {
    let probe = std::panic::AssertUnwindSafe(|| {
        (burn::prelude::Tensor::<1>::zeros([1], &device) + 1.0).into_data()
    });
    let works = std::panic::catch_unwind(probe).is_ok();
    pruw_engine::require(works, "device", "one that this machine has, with its driver", name)?;
    Ok(device)
}
