//! Prints a [`Function`] for people, one node a line. Constants and other leaves stand in place.

use std::fmt::{Display, Formatter, Result};

use super::ir::{Function, Node, Op, Type, Value};

impl Display for Function {
    fn fmt(&self, out: &mut Formatter<'_>) -> Result {
        writeln!(out, "function {} ({} lanes) {{", self.name, self.lanes)?;
        self.print_region(out, &self.body, 1)?;
        writeln!(out, "}}")
    }
}

impl Function {
    fn name_of(&self, value: Value) -> String {
        match (self[value].op, self[value].ty) {
            (Op::Constant(bits), Type::Bool) => (bits != 0).to_string(),
            (Op::Constant(bits), Type::F32) => format!("{:?}", f32::from_bits(bits as u32)),
            (Op::Constant(bits), Type::F64) => format!("{:?}", f64::from_bits(bits)),
            (Op::Constant(bits), _) if bits < 0x1_0000 => bits.to_string(),
            (Op::Constant(bits), _) => format!("{bits:#x}"),
            (Op::Argument(index), _) => format!("argument{index}"),
            (Op::HostAddress(entry), _) => format!("address{entry}"),
            (Op::LaneIndex, _) => "lane".into(),
            _ => format!("v{}", value.0),
        }
    }

    fn names_of(&self, values: &[Value]) -> String {
        values.iter().map(|&value| self.name_of(value)).collect::<Vec<_>>().join(", ")
    }

    fn print_instruction(&self, out: &mut Formatter<'_>, value: Value) -> Result {
        let instruction = &self[value];
        if instruction.op.has_result() {
            write!(out, "v{}: {:?} = ", value.0, instruction.ty)?;
        }
        match instruction.op {
            Op::Unary(op) => write!(out, "{op:?}"),
            Op::Binary(op) => write!(out, "{op:?}"),
            Op::Compare(op) => write!(out, "{op:?}"),
            Op::Convert(op) => write!(out, "{op:?}"),
            Op::Declare(local) => write!(out, "Declare l{}[{}]", local.0, self.locals[local.0 as usize]),
            Op::Get(local) => write!(out, "Get l{}", local.0),
            Op::Set(local) => write!(out, "Set l{}", local.0),
            Op::Load(access, stability, owner) => {
                write!(out, "Load {}x{} {stability:?} {owner:?}", access.count, access.bytes)
            }
            Op::Store(access) => write!(out, "Store {}x{}", access.count, access.bytes),
            Op::Call(entry, local) => write!(out, "Call address{entry} l{}", local.0),
            op => write!(out, "{op:?}"),
        }?;
        writeln!(out, " {}", self.names_of(&instruction.operands))
    }

    fn print_region(&self, out: &mut Formatter<'_>, region: &[Node], depth: usize) -> Result {
        let indent = "  ".repeat(depth);
        for node in region {
            out.write_str(&indent)?;
            match node {
                Node::Instruction(value) => self.print_instruction(out, *value)?,
                Node::Jump { target, arguments } => {
                    writeln!(out, "jump L{}({})", target.0, self.names_of(arguments))?;
                }
                Node::If { condition, then, otherwise } => {
                    writeln!(out, "if {} {{", self.name_of(*condition))?;
                    self.print_region(out, then, depth + 1)?;
                    if !otherwise.is_empty() {
                        writeln!(out, "{indent}}} else {{")?;
                        self.print_region(out, otherwise, depth + 1)?;
                    }
                    writeln!(out, "{indent}}}")?;
                }
                Node::Block { label, results, body } => {
                    writeln!(out, "block L{}({}) {{", label.0, self.names_of(results))?;
                    self.print_region(out, body, depth + 1)?;
                    writeln!(out, "{indent}}}")?;
                }
                Node::Loop { label, parameters, initial, polled, body } => {
                    let kind = if *polled { "polled loop" } else { "loop" };
                    let (parameters, initial) = (self.names_of(parameters), self.names_of(initial));
                    writeln!(out, "{kind} L{}({parameters}) from ({initial}) {{", label.0)?;
                    self.print_region(out, body, depth + 1)?;
                    writeln!(out, "{indent}}}")?;
                }
            }
        }
        Ok(())
    }
}
