//! The machine instructions that the back end uses. With one name for both instruction sets, the
//! lowering is written once. On AVX2 a mask is a vector whose lanes are all ones or all zeros.

use iced_x86::Code;

use super::form::{ByIsa, BySize, InstructionForm};

macro_rules! form {
    ($code:ident, $commutes:expr) => {
        InstructionForm::new(Code::$code, stringify!($code), $commutes)
    };
}

macro_rules! pairs {
    ($pair:ident, commutes: $commutes:expr; $($name:ident: $first:ident, $second:ident;)*) => {
        $(pub const $name: &$pair = &$pair([form!($first, $commutes), form!($second, $commutes)]);)*
    };
}

macro_rules! singles {
    ($($name:ident: $code:ident;)*) => { $(pub const $name: &InstructionForm = &form!($code, false);)* };
}

pairs! { ByIsa, commutes: true;
    ADDPS: VEX_Vaddps_ymm_ymm_ymmm256, EVEX_Vaddps_zmm_k1z_zmm_zmmm512b32_er;
    ADDPD: VEX_Vaddpd_ymm_ymm_ymmm256, EVEX_Vaddpd_zmm_k1z_zmm_zmmm512b64_er;
    MULPS: VEX_Vmulps_ymm_ymm_ymmm256, EVEX_Vmulps_zmm_k1z_zmm_zmmm512b32_er;
    MULPD: VEX_Vmulpd_ymm_ymm_ymmm256, EVEX_Vmulpd_zmm_k1z_zmm_zmmm512b64_er;
    PADDW: VEX_Vpaddw_ymm_ymm_ymmm256, EVEX_Vpaddw_zmm_k1z_zmm_zmmm512;
    PADDD: VEX_Vpaddd_ymm_ymm_ymmm256, EVEX_Vpaddd_zmm_k1z_zmm_zmmm512b32;
    PADDQ: VEX_Vpaddq_ymm_ymm_ymmm256, EVEX_Vpaddq_zmm_k1z_zmm_zmmm512b64;
    PMULLW: VEX_Vpmullw_ymm_ymm_ymmm256, EVEX_Vpmullw_zmm_k1z_zmm_zmmm512;
    PMULHUW: VEX_Vpmulhuw_ymm_ymm_ymmm256, EVEX_Vpmulhuw_zmm_k1z_zmm_zmmm512;
    PMULLD: VEX_Vpmulld_ymm_ymm_ymmm256, EVEX_Vpmulld_zmm_k1z_zmm_zmmm512b32;
    PMULDQ: VEX_Vpmuldq_ymm_ymm_ymmm256, EVEX_Vpmuldq_zmm_k1z_zmm_zmmm512b64;
    PMULUDQ: VEX_Vpmuludq_ymm_ymm_ymmm256, EVEX_Vpmuludq_zmm_k1z_zmm_zmmm512b64;
    PMADDWD: VEX_Vpmaddwd_ymm_ymm_ymmm256, EVEX_Vpmaddwd_zmm_k1z_zmm_zmmm512;
    PAND: VEX_Vpand_ymm_ymm_ymmm256, EVEX_Vpandd_zmm_k1z_zmm_zmmm512b32;
    POR: VEX_Vpor_ymm_ymm_ymmm256, EVEX_Vpord_zmm_k1z_zmm_zmmm512b32;
    PXOR: VEX_Vpxor_ymm_ymm_ymmm256, EVEX_Vpxord_zmm_k1z_zmm_zmmm512b32;
    PMINSD: VEX_Vpminsd_ymm_ymm_ymmm256, EVEX_Vpminsd_zmm_k1z_zmm_zmmm512b32;
    PMINUW: VEX_Vpminuw_ymm_ymm_ymmm256, EVEX_Vpminuw_zmm_k1z_zmm_zmmm512;
    PMINUD: VEX_Vpminud_ymm_ymm_ymmm256, EVEX_Vpminud_zmm_k1z_zmm_zmmm512b32;
    PMAXSD: VEX_Vpmaxsd_ymm_ymm_ymmm256, EVEX_Vpmaxsd_zmm_k1z_zmm_zmmm512b32;
    PMAXUD: VEX_Vpmaxud_ymm_ymm_ymmm256, EVEX_Vpmaxud_zmm_k1z_zmm_zmmm512b32;
    PCMPEQD: VEX_Vpcmpeqd_ymm_ymm_ymmm256, EVEX_Vpcmpeqd_kr_k1_zmm_zmmm512b32;
    MASK_AND: VEX_Vpand_ymm_ymm_ymmm256, VEX_Kandw_kr_kr_kr;
    MASK_OR: VEX_Vpor_ymm_ymm_ymmm256, VEX_Korw_kr_kr_kr;
    MASK_XOR: VEX_Vpxor_ymm_ymm_ymmm256, VEX_Kxorw_kr_kr_kr;
}

pairs! { ByIsa, commutes: false;
    SUBPS: VEX_Vsubps_ymm_ymm_ymmm256, EVEX_Vsubps_zmm_k1z_zmm_zmmm512b32_er;
    SUBPD: VEX_Vsubpd_ymm_ymm_ymmm256, EVEX_Vsubpd_zmm_k1z_zmm_zmmm512b64_er;
    DIVPS: VEX_Vdivps_ymm_ymm_ymmm256, EVEX_Vdivps_zmm_k1z_zmm_zmmm512b32_er;
    DIVPD: VEX_Vdivpd_ymm_ymm_ymmm256, EVEX_Vdivpd_zmm_k1z_zmm_zmmm512b64_er;
    MINPS: VEX_Vminps_ymm_ymm_ymmm256, EVEX_Vminps_zmm_k1z_zmm_zmmm512b32_sae;
    MINPD: VEX_Vminpd_ymm_ymm_ymmm256, EVEX_Vminpd_zmm_k1z_zmm_zmmm512b64_sae;
    MAXPS: VEX_Vmaxps_ymm_ymm_ymmm256, EVEX_Vmaxps_zmm_k1z_zmm_zmmm512b32_sae;
    MAXPD: VEX_Vmaxpd_ymm_ymm_ymmm256, EVEX_Vmaxpd_zmm_k1z_zmm_zmmm512b64_sae;
    SQRTPS: VEX_Vsqrtps_ymm_ymmm256, EVEX_Vsqrtps_zmm_k1z_zmmm512b32_er;
    SQRTPD: VEX_Vsqrtpd_ymm_ymmm256, EVEX_Vsqrtpd_zmm_k1z_zmmm512b64_er;
    PSUBW: VEX_Vpsubw_ymm_ymm_ymmm256, EVEX_Vpsubw_zmm_k1z_zmm_zmmm512;
    PSUBD: VEX_Vpsubd_ymm_ymm_ymmm256, EVEX_Vpsubd_zmm_k1z_zmm_zmmm512b32;
    PSUBQ: VEX_Vpsubq_ymm_ymm_ymmm256, EVEX_Vpsubq_zmm_k1z_zmm_zmmm512b64;
    PANDN: VEX_Vpandn_ymm_ymm_ymmm256, EVEX_Vpandnd_zmm_k1z_zmm_zmmm512b32;
    PSLLVD: VEX_Vpsllvd_ymm_ymm_ymmm256, EVEX_Vpsllvd_zmm_k1z_zmm_zmmm512b32;
    PSRLVD: VEX_Vpsrlvd_ymm_ymm_ymmm256, EVEX_Vpsrlvd_zmm_k1z_zmm_zmmm512b32;
    PSRAVD: VEX_Vpsravd_ymm_ymm_ymmm256, EVEX_Vpsravd_zmm_k1z_zmm_zmmm512b32;
    PSLLVQ: VEX_Vpsllvq_ymm_ymm_ymmm256, EVEX_Vpsllvq_zmm_k1z_zmm_zmmm512b64;
    PSRLVQ: VEX_Vpsrlvq_ymm_ymm_ymmm256, EVEX_Vpsrlvq_zmm_k1z_zmm_zmmm512b64;
    PCMPGTD: VEX_Vpcmpgtd_ymm_ymm_ymmm256, EVEX_Vpcmpgtd_kr_k1_zmm_zmmm512b32;
    PMADDUBSW: VEX_Vpmaddubsw_ymm_ymm_ymmm256, EVEX_Vpmaddubsw_zmm_k1z_zmm_zmmm512;
    PSHUFB: VEX_Vpshufb_ymm_ymm_ymmm256, EVEX_Vpshufb_zmm_k1z_zmm_zmmm512;
    PERMD: VEX_Vpermd_ymm_ymm_ymmm256, EVEX_Vpermd_zmm_k1z_zmm_zmmm512b32;
    UNPCKLPS: VEX_Vunpcklps_ymm_ymm_ymmm256, EVEX_Vunpcklps_zmm_k1z_zmm_zmmm512b32;
    UNPCKHPS: VEX_Vunpckhps_ymm_ymm_ymmm256, EVEX_Vunpckhps_zmm_k1z_zmm_zmmm512b32;
    UNPCKLPD: VEX_Vunpcklpd_ymm_ymm_ymmm256, EVEX_Vunpcklpd_zmm_k1z_zmm_zmmm512b64;
    UNPCKHPD: VEX_Vunpckhpd_ymm_ymm_ymmm256, EVEX_Vunpckhpd_zmm_k1z_zmm_zmmm512b64;
    CVTDQ2PS: VEX_Vcvtdq2ps_ymm_ymmm256, EVEX_Vcvtdq2ps_zmm_k1z_zmmm512b32_er;
    CVTPS2DQ: VEX_Vcvtps2dq_ymm_ymmm256, EVEX_Vcvtps2dq_zmm_k1z_zmmm512b32_er;
    CVTTPS2DQ: VEX_Vcvttps2dq_ymm_ymmm256, EVEX_Vcvttps2dq_zmm_k1z_zmmm512b32_sae;
    CMPPS: VEX_Vcmpps_ymm_ymm_ymmm256_imm8, EVEX_Vcmpps_kr_k1_zmm_zmmm512b32_imm8_sae;
    CMPPD: VEX_Vcmppd_ymm_ymm_ymmm256_imm8, EVEX_Vcmppd_kr_k1_zmm_zmmm512b64_imm8_sae;
    SHUFPS: VEX_Vshufps_ymm_ymm_ymmm256_imm8, EVEX_Vshufps_zmm_k1z_zmm_zmmm512b32_imm8;
    PERMILPS: VEX_Vpermilps_ymm_ymmm256_imm8, EVEX_Vpermilps_zmm_k1z_zmmm512b32_imm8;
    PERMQ: VEX_Vpermq_ymm_ymmm256_imm8, EVEX_Vpermq_zmm_k1z_zmmm512b64_imm8;
    ROUNDPS: VEX_Vroundps_ymm_ymmm256_imm8, EVEX_Vrndscaleps_zmm_k1z_zmmm512b32_imm8_sae;
    ROUNDPD: VEX_Vroundpd_ymm_ymmm256_imm8, EVEX_Vrndscalepd_zmm_k1z_zmmm512b64_imm8_sae;
    PSLLD: VEX_Vpslld_ymm_ymm_imm8, EVEX_Vpslld_zmm_k1z_zmmm512b32_imm8;
    PSRLD: VEX_Vpsrld_ymm_ymm_imm8, EVEX_Vpsrld_zmm_k1z_zmmm512b32_imm8;
    PSRAD: VEX_Vpsrad_ymm_ymm_imm8, EVEX_Vpsrad_zmm_k1z_zmmm512b32_imm8;
    PSRLQ: VEX_Vpsrlq_ymm_ymm_imm8, EVEX_Vpsrlq_zmm_k1z_zmmm512b64_imm8;
    CVTPS2PD: VEX_Vcvtps2pd_ymm_xmmm128, EVEX_Vcvtps2pd_zmm_k1z_ymmm256b32_sae;
    CVTPD2PS: VEX_Vcvtpd2ps_xmm_ymmm256, EVEX_Vcvtpd2ps_ymm_k1z_zmmm512b64_er;
    CVTPH2PS: VEX_Vcvtph2ps_ymm_xmmm128, EVEX_Vcvtph2ps_zmm_k1z_ymmm256_sae;
    CVTPS2PH: VEX_Vcvtps2ph_xmmm128_ymm_imm8, EVEX_Vcvtps2ph_ymmm256_k1z_zmm_imm8_sae;
    PMOVZXBD: VEX_Vpmovzxbd_ymm_xmmm64, EVEX_Vpmovzxbd_zmm_k1z_xmmm128;
    PMOVZXWD: VEX_Vpmovzxwd_ymm_xmmm128, EVEX_Vpmovzxwd_zmm_k1z_ymmm256;
    LOAD_VECTOR: VEX_Vmovups_ymm_ymmm256, EVEX_Vmovups_zmm_k1z_zmmm512;
    STORE_VECTOR: VEX_Vmovups_ymmm256_ymm, EVEX_Vmovups_zmmm512_k1z_zmm;
    LOAD_HALF: VEX_Vmovups_xmm_xmmm128, EVEX_Vmovups_ymm_k1z_ymmm256;
    JOIN_QUADS: VEX_Vinsertf128_ymm_ymm_xmmm128_imm8, EVEX_Vinsertf32x4_ymm_k1z_ymm_xmmm128_imm8;
    STORE_HALF: VEX_Vmovups_xmmm128_xmm, EVEX_Vmovups_ymmm256_k1z_ymm;
    LOAD_QUAD: VEX_Vmovups_xmm_xmmm128, EVEX_Vmovups_xmm_k1z_xmmm128;
    LOAD_EIGHT_WORDS: VEX_Vmovups_ymm_ymmm256, EVEX_Vmovups_ymm_k1z_ymmm256;
    STORE_QUAD: VEX_Vmovups_xmmm128_xmm, EVEX_Vmovups_xmmm128_k1z_xmm;
    MOVD: VEX_Vmovd_xmm_rm32, EVEX_Vmovd_xmm_rm32;
    INSERT_WORD: VEX_Vinsertps_xmm_xmm_xmmm32_imm8, EVEX_Vinsertps_xmm_xmm_xmmm32_imm8;
    LOAD_LOW_PAIR: VEX_Vmovq_xmm_xmmm64, EVEX_Vmovq_xmm_xmmm64;
    LOAD_HIGH_PAIR: VEX_Vmovhps_xmm_xmm_m64, EVEX_Vmovhps_xmm_xmm_m64;
    EXTRACT_QUAD: VEX_Vextractf128_xmmm128_ymm_imm8, EVEX_Vextractf32x4_xmmm128_k1z_zmm_imm8;
    INSERT_HALF: VEX_Vinsertf128_ymm_ymm_xmmm128_imm8, EVEX_Vinsertf64x4_zmm_k1z_zmm_ymmm256_imm8;
    EXTRACT_HALF: VEX_Vextractf128_xmmm128_ymm_imm8, EVEX_Vextractf64x4_ymmm256_k1z_zmm_imm8;
    BROADCAST: VEX_Vpbroadcastd_ymm_xmmm32, EVEX_Vpbroadcastd_zmm_k1z_xmmm32;
    BROADCAST_WIDE: VEX_Vpbroadcastq_ymm_xmmm64, EVEX_Vpbroadcastq_zmm_k1z_xmmm64;
    FIRST_WORD: VEX_Vmovd_rm32_xmm, EVEX_Vmovd_rm32_xmm;
    FIRST_WIDE: VEX_Vmovq_rm64_xmm, EVEX_Vmovq_rm64_xmm;
    CLEAR: VEX_Vpxor_xmm_xmm_xmmm128, EVEX_Vpxord_xmm_k1z_xmm_xmmm128b32;
    GATHER: VEX_Vpgatherdd_ymm_vm32y_ymm, EVEX_Vpgatherdd_zmm_k1_vm32z;
    GATHER_WIDE: VEX_Vpgatherdq_ymm_vm32x_ymm, EVEX_Vpgatherdq_zmm_k1_vm32y;
    MASK_AND_NOT: VEX_Vpandn_ymm_ymm_ymmm256, VEX_Kandnw_kr_kr_kr;
    MASK_BITS: VEX_Vmovmskps_r32_ymm, VEX_Kmovw_r32_kr;
    MASK_TEST: VEX_Vtestps_ymm_ymmm256, VEX_Kortestw_kr_kr;
}

// The fused multiply-adds. The digits number the operands that are the two factors and the addend.
pairs! { ByIsa, commutes: false;
    FMADD132PS: VEX_Vfmadd132ps_ymm_ymm_ymmm256, EVEX_Vfmadd132ps_zmm_k1z_zmm_zmmm512b32_er;
    FMADD213PS: VEX_Vfmadd213ps_ymm_ymm_ymmm256, EVEX_Vfmadd213ps_zmm_k1z_zmm_zmmm512b32_er;
    FMADD231PS: VEX_Vfmadd231ps_ymm_ymm_ymmm256, EVEX_Vfmadd231ps_zmm_k1z_zmm_zmmm512b32_er;
    FNMADD132PS: VEX_Vfnmadd132ps_ymm_ymm_ymmm256, EVEX_Vfnmadd132ps_zmm_k1z_zmm_zmmm512b32_er;
    FNMADD213PS: VEX_Vfnmadd213ps_ymm_ymm_ymmm256, EVEX_Vfnmadd213ps_zmm_k1z_zmm_zmmm512b32_er;
    FNMADD231PS: VEX_Vfnmadd231ps_ymm_ymm_ymmm256, EVEX_Vfnmadd231ps_zmm_k1z_zmm_zmmm512b32_er;
    FMSUB132PS: VEX_Vfmsub132ps_ymm_ymm_ymmm256, EVEX_Vfmsub132ps_zmm_k1z_zmm_zmmm512b32_er;
    FMSUB213PS: VEX_Vfmsub213ps_ymm_ymm_ymmm256, EVEX_Vfmsub213ps_zmm_k1z_zmm_zmmm512b32_er;
    FMSUB231PS: VEX_Vfmsub231ps_ymm_ymm_ymmm256, EVEX_Vfmsub231ps_zmm_k1z_zmm_zmmm512b32_er;
    FNMSUB132PS: VEX_Vfnmsub132ps_ymm_ymm_ymmm256, EVEX_Vfnmsub132ps_zmm_k1z_zmm_zmmm512b32_er;
    FNMSUB213PS: VEX_Vfnmsub213ps_ymm_ymm_ymmm256, EVEX_Vfnmsub213ps_zmm_k1z_zmm_zmmm512b32_er;
    FNMSUB231PS: VEX_Vfnmsub231ps_ymm_ymm_ymmm256, EVEX_Vfnmsub231ps_zmm_k1z_zmm_zmmm512b32_er;
    FMADD132PD: VEX_Vfmadd132pd_ymm_ymm_ymmm256, EVEX_Vfmadd132pd_zmm_k1z_zmm_zmmm512b64_er;
    FMADD213PD: VEX_Vfmadd213pd_ymm_ymm_ymmm256, EVEX_Vfmadd213pd_zmm_k1z_zmm_zmmm512b64_er;
    FMADD231PD: VEX_Vfmadd231pd_ymm_ymm_ymmm256, EVEX_Vfmadd231pd_zmm_k1z_zmm_zmmm512b64_er;
}

// AVX2 only.
singles! {
    MOVQ: VEX_Vmovq_xmm_rm64;
    STORE_LOW_PAIR: VEX_Vmovq_xmmm64_xmm;
    BLENDVPS: VEX_Vblendvps_ymm_ymm_ymmm256_ymm;
    BLEND_WORDS: VEX_Vpblendd_ymm_ymm_ymmm256_imm8;
    BLEND_QUAD: VEX_Vblendvps_xmm_xmm_xmmm128_xmm;
    MASKED_LOAD: VEX_Vmaskmovps_ymm_ymm_m256;
    MASKED_STORE: VEX_Vmaskmovps_m256_ymm_ymm;
    PTEST: VEX_Vptest_ymm_ymmm256;
    PICK_QUADS: VEX_Vperm2f128_ymm_ymm_ymmm256_imm8;
    PMOVSXDQ: VEX_Vpmovsxdq_ymm_xmmm128;
}

// AVX-512 only.
singles! {
    BROADCAST_GENERAL: EVEX_Vpbroadcastd_zmm_k1z_r32;
    BROADCAST_GENERAL_WIDE: EVEX_Vpbroadcastq_zmm_k1z_r64;
    BLENDMPS: EVEX_Vblendmps_zmm_k1z_zmm_zmmm512b32;
    PCMPD: EVEX_Vpcmpd_kr_k1_zmm_zmmm512b32_imm8;
    PCMPUD: EVEX_Vpcmpud_kr_k1_zmm_zmmm512b32_imm8;
    PMULLQ: EVEX_Vpmullq_zmm_k1z_zmm_zmmm512b64;
    PTESTMD: EVEX_Vptestmd_kr_k1_zmm_zmmm512b32;
    PERMT2D: EVEX_Vpermt2d_zmm_k1z_zmm_zmmm512b32;
    PLZCNTD: EVEX_Vplzcntd_zmm_k1z_zmmm512b32;
    PMOVDW: EVEX_Vpmovdw_ymmm256_k1z_zmm;
    BROADCAST_OCTET: EVEX_Vbroadcastf64x4_zmm_k1z_m256;
    STORE_OCTET_BYTES: EVEX_Vpmovdb_xmmm64_k1z_ymm;
    STORE_OCTET_SHORTS: EVEX_Vpmovdw_xmmm128_k1z_ymm;
    PMOVM2D: EVEX_Vpmovm2d_zmm_kr;
    PMOVM2Q: EVEX_Vpmovm2q_zmm_kr;
    PMOVD2M: EVEX_Vpmovd2m_kr_zmm;
    CVTUDQ2PS: EVEX_Vcvtudq2ps_zmm_k1z_zmmm512b32_er;
    CVTTPS2UDQ: EVEX_Vcvttps2udq_zmm_k1z_zmmm512b32_sae;
    LOAD_MASK: VEX_Kmovw_kr_km16;
    STORE_MASK: VEX_Kmovw_m16_kr;
    MASK_FROM_BITS: VEX_Kmovw_kr_r32;
    KNOT: VEX_Knotw_kr_kr;
    KSHIFTR: VEX_Kshiftrw_kr_kr_imm8;
}

pairs! { BySize, commutes: true;
    AND: And_r32_rm32, And_r64_rm64;
    OR: Or_r32_rm32, Or_r64_rm64;
    XOR: Xor_r32_rm32, Xor_r64_rm64;
    IMUL: Imul_r32_rm32, Imul_r64_rm64;
}

pairs! { BySize, commutes: false;
    LOAD: Mov_r32_rm32, Mov_r64_rm64;
    STORE: Mov_rm32_r32, Mov_rm64_r64;
    LEA: Lea_r32_m, Lea_r64_m;
    SUB: Sub_r32_rm32, Sub_r64_rm64;
    NEG: Neg_rm32, Neg_rm64;
    NOT: Not_rm32, Not_rm64;
    CMP: Cmp_r32_rm32, Cmp_r64_rm64;
    TEST: Test_rm32_r32, Test_rm64_r64;
    SHLX: VEX_Shlx_r32_rm32_r32, VEX_Shlx_r64_rm64_r64;
    SHRX: VEX_Shrx_r32_rm32_r32, VEX_Shrx_r64_rm64_r64;
    SARX: VEX_Sarx_r32_rm32_r32, VEX_Sarx_r64_rm64_r64;
    AND_IMMEDIATE: And_rm32_imm32, And_rm64_imm32;
    OR_IMMEDIATE: Or_rm32_imm32, Or_rm64_imm32;
    XOR_IMMEDIATE: Xor_rm32_imm32, Xor_rm64_imm32;
    CMP_IMMEDIATE: Cmp_rm32_imm32, Cmp_rm64_imm32;
    IMUL_IMMEDIATE: Imul_r32_rm32_imm32, Imul_r64_rm64_imm32;
    SHL_IMMEDIATE: Shl_rm32_imm8, Shl_rm64_imm8;
    SHR_IMMEDIATE: Shr_rm32_imm8, Shr_rm64_imm8;
    SAR_IMMEDIATE: Sar_rm32_imm8, Sar_rm64_imm8;
    LOAD_IMMEDIATE: Mov_r32_imm32, Mov_r64_imm64;
}

singles! {
    LOAD_BYTE: Movzx_r32_rm8;
    LOAD_SHORT: Movzx_r32_rm16;
    STORE_BYTE: Mov_rm8_r8;
    STORE_SHORT: Mov_rm16_r16;
    MOVSXD: Movsxd_r64_rm32;
    POPCNT: Popcnt_r32_rm32;
    LZCNT: Lzcnt_r32_rm32;
    TZCNT: Tzcnt_r32_rm32;
    BLSR: VEX_Blsr_r32_rm32;
    MFENCE: Mfence;
    PREFETCH: Prefetcht0_m8;
    PREFETCH_OUTER: Prefetcht1_m8;
    PUSH: Push_r64;
    POP: Pop_r64;
    CALL: Call_rm64;
    JUMP: Jmp_rm64;
    RETURN: Retnq;
    VZEROUPPER: VEX_Vzeroupper;
}

/// The operands of `lock xadd` are listed the other way round, so that the result comes first. The encoder puts them back.
pub const LOCK_XADD: &InstructionForm = &InstructionForm::new(Code::Xadd_rm32_r32, "Xadd_r32_rm32", false);

macro_rules! conditions {
    ($($name:ident, $opposite:ident: $jump:ident, $set:ident, $move:ident;)*) => {
        /// A state of the flags.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Condition {
            $($name),*
        }

        impl std::ops::Not for Condition {
            type Output = Self;

            fn not(self) -> Self {
                match self {
                    $(Condition::$name => Condition::$opposite),*
                }
            }
        }

        impl Condition {
            pub fn jump(self) -> Code {
                match self {
                    $(Condition::$name => Code::$jump),*
                }
            }

            pub fn set(self) -> &'static InstructionForm {
                match self {
                    $(Condition::$name => const { &form!($set, false) }),*
                }
            }

            pub fn conditional_move(self) -> &'static InstructionForm {
                match self {
                    $(Condition::$name => const { &form!($move, false) }),*
                }
            }
        }
    };
}

conditions! {
    Equal, NotEqual: Je_rel32_64, Sete_rm8, Cmove_r64_rm64;
    NotEqual, Equal: Jne_rel32_64, Setne_rm8, Cmovne_r64_rm64;
    Below, AboveOrEqual: Jb_rel32_64, Setb_rm8, Cmovb_r64_rm64;
    AboveOrEqual, Below: Jae_rel32_64, Setae_rm8, Cmovae_r64_rm64;
    BelowOrEqual, Above: Jbe_rel32_64, Setbe_rm8, Cmovbe_r64_rm64;
    Above, BelowOrEqual: Ja_rel32_64, Seta_rm8, Cmova_r64_rm64;
    Less, GreaterOrEqual: Jl_rel32_64, Setl_rm8, Cmovl_r64_rm64;
    GreaterOrEqual, Less: Jge_rel32_64, Setge_rm8, Cmovge_r64_rm64;
    LessOrEqual, Greater: Jle_rel32_64, Setle_rm8, Cmovle_r64_rm64;
    Greater, LessOrEqual: Jg_rel32_64, Setg_rm8, Cmovg_r64_rm64;
}
