//! Calibrated timestamps. The device's clock is the system's monotonic one.

use ash::vk::{self, TimeDomainKHR as Domain};

use crate::api::Result;
use crate::api::arguments::{array, enumerate};
use crate::api::entry::commands;
use crate::os::clock;
use crate::resource::query::timestamp;

commands!(
    fn vkGetPhysicalDeviceCalibrateableTimeDomainsKHR(
        _physical_device: vk::PhysicalDevice,
        count: *mut u32,
        domains: *mut Domain,
    ) -> Result {
        enumerate([Domain::DEVICE, Domain::CLOCK_MONOTONIC, Domain::CLOCK_MONOTONIC_RAW], count, domains)
    }

    fn vkGetCalibratedTimestampsKHR(
        _device: vk::Device,
        count: u32,
        infos: *const vk::CalibratedTimestampInfoKHR<'_>,
        timestamps: *mut u64,
        deviation: *mut u64,
    ) -> Result {
        let (monotonic, raw, end) = (timestamp(), clock::monotonic_raw(), timestamp());
        for (index, info) in array(infos, count).iter().enumerate() {
            let is_raw = info.time_domain == Domain::CLOCK_MONOTONIC_RAW;
            timestamps.add(index).write(if is_raw { raw } else { monotonic });
        }
        deviation.write(end - monotonic + 1);
        Ok(())
    }
);
