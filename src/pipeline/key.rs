//! The kinds of kernel: for each, the key that it is specialised on and the arguments that it takes.

use crate::kernel::Emitted;
use crate::kernel::abi::ray::RayCall;
use crate::kernel::abi::{
    Absent, Arguments, ControlCall, EvaluationCall, FragmentArgs, GeometryCall, MeshCall, MutPtr, RawPtr,
    ResolveArgs, SetupArgs, StageArgs, VertexCall, Workgroup,
};
use crate::kernel::blit::{BlitArgs, BlitKey};
use crate::kernel::cluster::Clusters;
use crate::kernel::fragment::FragmentKey;
use crate::kernel::geometry::GeometryKey;
use crate::kernel::mesh::MeshLayout;
use crate::kernel::ray_tracing::RayKey;
use crate::kernel::tessellation::{ControlKey, EvaluationKey};
use crate::kernel::tile::ResolveKey;
use crate::kernel::vertex::VertexKey;

/// The state that one kind of kernel is specialised on. Its type decides the type of the kernel's arguments.
pub trait KernelKey: Into<Key> {
    /// The arguments, with `'static` for each lifetime. A [`super::Kernel`] takes them with any shorter one too.
    type Args: Arguments;
}

macro_rules! kernels {
    ($($name:ident($key:ty) takes $args:ty,)*) => {
        /// Any [`KernelKey`], as the cache of variants holds it.
        #[derive(Clone, PartialEq, Eq, Hash)]
        pub enum Key {
            $($name($key),)*
        }

        $(impl KernelKey for $key {
            type Args = $args;
        }

        impl From<$key> for Key {
            fn from(key: $key) -> Self {
                Key::$name(key)
            }
        })*
    };
}

kernels! {
    Vertex(VertexKey) takes StageArgs<'static, VertexCall<'static>>,
    Control(ControlKey) takes StageArgs<'static, ControlCall<'static>>,
    Evaluation(EvaluationKey) takes StageArgs<'static, EvaluationCall<'static>>,
    Geometry(GeometryKey) takes StageArgs<'static, GeometryCall<'static>>,
    Task(TaskKey) takes StageArgs<'static, Workgroup<'static, MutPtr<'static, u32>, MutPtr<'static, [u32; 3]>>>,
    Mesh(MeshLayout) takes StageArgs<'static, Workgroup<'static, RawPtr<u32>, MutPtr<'static, u32>>>,
    MeshRecords(MeshRecordsKey) takes StageArgs<'static, MeshCall<'static>>,
    ClusterCulling(ClusterCullingKey) takes StageArgs<'static, Workgroup<'static, Absent, MutPtr<'static, Clusters>>>,
    Setup(SetupKey) takes SetupArgs<'static>,
    Fragment(FragmentKey) takes FragmentArgs<'static>,
    Compute(ComputeKey) takes StageArgs<'static, Workgroup<'static>>,
    Ray(RayKey) takes StageArgs<'static, RayCall<'static>>,
    Blit(BlitKey) takes BlitArgs<'static>,
    Resolve(ResolveKey) takes ResolveArgs<'static>,
}

/// The key of the kernel that turns the outputs of a mesh shader into vertex records.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct MeshRecordsKey(pub Emitted);

/// The key of a task kernel, which depends on no state.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct TaskKey;

/// The key of a cluster culling kernel, which depends on no state.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ClusterCullingKey;

/// The key of the set-up kernel, which depends on no state.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct SetupKey;

/// The key of a compute kernel.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct ComputeKey {
    /// The axis along which a vector runs on from one workgroup into the next, if it does.
    pub packing_axis: Option<u8>,
}
