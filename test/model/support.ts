import { fromStoredShape } from '../../runtime/core/shape.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { writeOnnx } from '../../runtime/formats/onnx/write.ts';
import { trace } from '../../runtime/graph/trace.ts';

/** An ONNX model that returns its inputs, given as `{ name: [dtype, shape] }`, and so shows what it was fed. */
export function echoModel(ports) {
  const types = Object.values(ports).map(([dtype, shape]) => ({ dtype, shape: fromStoredShape(shape) }));
  const inputs = Object.keys(ports).map((name, i) => ({ name, ...types[i] }));
  const outputs = inputs.map((port) => ({ ...port, name: `${port.name}_out` }));
  return writeOnnx({ graph: trace(types, (args) => args), inputs, outputs }, cpuEvaluate);
}
