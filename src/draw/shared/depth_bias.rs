//! The parts of the depth bias that are the same for a whole draw.

use ash::vk::DepthBiasRepresentationEXT as Representation;

use super::state::DrawState;
use crate::pipeline::state::DepthBiasUnit;

impl DrawState {
    /// The unit `r` of the constant factor, unless it depends on the depths of each primitive. By default it is the least
    /// difference that a normalised attachment keeps, which is one of its steps.
    pub fn fixed_depth_resolution(&self) -> Option<f32> {
        let unit = self.rasterization.depth_bias_unit;
        match (unit.representation, self.depth_scale) {
            (Representation::FLOAT, _) => Some(1.0),
            (_, Some(scale)) => Some(if unit.is_exact { scale + 1.0 } else { scale }.recip()),
            (Representation::LEAST_REPRESENTABLE_VALUE_FORCE_UNORM, None) => Some(f32::EPSILON / 2.0),
            (_, None) => None,
        }
    }

    /// The whole steps of a normalised attachment in the constant term of the depth bias. They are added after a depth is
    /// rounded to a step, since the rounding of interpolation could take back one that was added before.
    pub fn whole_bias_steps(&self) -> f32 {
        /// The rest of a larger bias goes into the plane, so that the sum of the steps stays exact.
        const MAX_STEPS: f32 = 65536.0;
        let rasterization = &self.rasterization;
        let Some(scale) = self.depth_scale.filter(|_| rasterization.depth_bias_enable && self.corners == 3)
        else {
            return 0.0;
        };
        let [least, greatest] = self.bias_range().map(|end| (end * scale).clamp(-MAX_STEPS, MAX_STEPS));
        let steps_in_unit = match rasterization.depth_bias_unit {
            DepthBiasUnit { representation: Representation::FLOAT, .. } => scale,
            DepthBiasUnit { is_exact: true, .. } => scale / (scale + 1.0),
            _ => 1.0,
        };
        (rasterization.depth_bias.constant_factor * steps_in_unit).max(least).min(greatest).trunc()
    }

    /// The least and the greatest bias that `depthBiasClamp` allows.
    pub fn bias_range(&self) -> [f32; 2] {
        let clamp = self.rasterization.depth_bias.clamp;
        [if clamp < 0.0 { clamp } else { f32::NEG_INFINITY }, if clamp > 0.0 { clamp } else { f32::INFINITY }]
    }
}
