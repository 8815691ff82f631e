//! Pipeline bind points. Each has a pipeline, descriptor sets and push constants of its own.

use ash::vk::{self, ShaderStageFlags as Stages};

use crate::device::properties::RAY_STAGES;

/// A `VkPipelineBindPoint` that the device has.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum BindPoint {
    Graphics,
    Compute,
    RayTracing,
}

impl BindPoint {
    /// Every bind point, each at the index that is its discriminant.
    pub const ALL: [Self; 3] = [Self::Graphics, Self::Compute, Self::RayTracing];

    /// Converts the application's value. The result is `None` for a bind point that the device does not have.
    pub fn new(bind_point: vk::PipelineBindPoint) -> Option<Self> {
        match bind_point {
            vk::PipelineBindPoint::GRAPHICS => Some(Self::Graphics),
            vk::PipelineBindPoint::COMPUTE => Some(Self::Compute),
            vk::PipelineBindPoint::RAY_TRACING_KHR => Some(Self::RayTracing),
            _ => None,
        }
    }

    fn stages(self) -> Stages {
        match self {
            Self::Graphics => {
                Stages::ALL_GRAPHICS | Stages::TASK_EXT | Stages::MESH_EXT | Stages::CLUSTER_CULLING_HUAWEI
            }
            Self::Compute => Stages::COMPUTE,
            Self::RayTracing => RAY_STAGES,
        }
    }
}

/// A set of bind points.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct BindPoints([bool; BindPoint::ALL.len()]);

impl BindPoints {
    /// Finds the bind points that have any of these shader stages.
    #[inline]
    pub fn of_stages(stages: Stages) -> Self {
        Self(BindPoint::ALL.map(|bind_point| bind_point.stages().intersects(stages)))
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = BindPoint> {
        BindPoint::ALL.into_iter().filter(move |&bind_point| self.0[bind_point as usize])
    }
}

#[cfg(test)]
mod tests {
    use ash::vk::{self, ShaderStageFlags as Stages};

    use super::{BindPoint, BindPoints};

    #[test]
    fn what_is_not_compute_is_not_taken_for_graphics() {
        let of_stages = |stages| Vec::from_iter(BindPoints::of_stages(stages).iter());
        assert_eq!(of_stages(Stages::ALL), BindPoint::ALL);
        assert_eq!(of_stages(Stages::CLUSTER_CULLING_HUAWEI), [BindPoint::Graphics]);
        assert_eq!(
            of_stages(Stages::COMPUTE | Stages::RAYGEN_KHR),
            [BindPoint::Compute, BindPoint::RayTracing]
        );
        assert_eq!(BindPoint::new(vk::PipelineBindPoint::SUBPASS_SHADING_HUAWEI), None);
    }
}
