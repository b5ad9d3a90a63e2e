/** The part of AscendCL that Spore calls. docs/ascend.md names the header behind each group. */
import type { DType } from '../../core/dtype.ts';

/** aclDataType */
export const DATA_TYPES: Readonly<Record<DType, number>> = {
  ...{ float32: 0, float16: 1, int8: 2, int32: 3, uint8: 4, int16: 6, uint16: 7 },
  ...{ uint32: 8, int64: 9, uint64: 10, float64: 11, bool: 12, bfloat16: 27 },
};

/** aclFormat */
export const FORMATS = { NCHW: 0, NHWC: 1, ND: 2 } as const;

/** aclrtMemcpyKind */
export const COPIES = { toDevice: 1, toHost: 2, onDevice: 3 } as const;

/** aclrtMemMallocPolicy */
export const HUGE_PAGES_FIRST = 0;

/** ACL_ERROR_RT_MEMORY_ALLOCATION */
export const OUT_OF_MEMORY = 207001;

/** The cubeMathType under which float32 is never narrowed. */
export const KEEP_DTYPE = 0;

/** aclmdlIODims: 128 bytes of name, then in 64-bit words the rank and room for 128 sizes. */
export const IO_DIMS = { rankAt: 16, words: 16 + 1 + 128 } as const;

const STATUS = 'int';
const POINTER = 'void *';
const TEXT = 'const char *';

/** For each function the result, then the parameters. Enums are ints, and arrays and results go by pointer. */
export const RUNTIME = {
  aclInit: [STATUS, TEXT],
  aclFinalize: [STATUS],
  aclGetRecentErrMsg: [TEXT],
  aclrtGetDeviceCount: [STATUS, POINTER],
  aclrtSetDevice: [STATUS, 'int32_t'],
  aclrtResetDevice: [STATUS, 'int32_t'],
  aclrtGetSocName: [TEXT],
  aclrtCreateStream: [STATUS, POINTER],
  aclrtSynchronizeStream: [STATUS, POINTER],
  aclrtDestroyStream: [STATUS, POINTER],
  aclrtMalloc: [STATUS, POINTER, 'size_t', 'int'],
  aclrtFree: [STATUS, POINTER],
  aclrtMemcpy: [STATUS, POINTER, 'size_t', POINTER, 'size_t', 'int'],

  aclCreateDataBuffer: [POINTER, POINTER, 'size_t'],
  aclDestroyDataBuffer: [STATUS, POINTER],
  aclmdlLoadFromMem: [STATUS, POINTER, 'size_t', POINTER],
  aclmdlExecute: [STATUS, 'uint32_t', POINTER, POINTER],
  aclmdlUnload: [STATUS, 'uint32_t'],
  aclmdlCreateDataset: [POINTER],
  aclmdlAddDatasetBuffer: [STATUS, POINTER, POINTER],
  aclmdlDestroyDataset: [STATUS, POINTER],
  aclmdlCreateDesc: [POINTER],
  aclmdlGetDesc: [STATUS, POINTER, 'uint32_t'],
  aclmdlDestroyDesc: [STATUS, POINTER],
  aclmdlGetNumInputs: ['size_t', POINTER],
  aclmdlGetNumOutputs: ['size_t', POINTER],
  aclmdlGetInputNameByIndex: [TEXT, POINTER, 'size_t'],
  aclmdlGetOutputNameByIndex: [TEXT, POINTER, 'size_t'],
  aclmdlGetInputSizeByIndex: ['size_t', POINTER, 'size_t'],
  aclmdlGetOutputSizeByIndex: ['size_t', POINTER, 'size_t'],
  aclmdlGetInputDataType: ['int', POINTER, 'size_t'],
  aclmdlGetOutputDataType: ['int', POINTER, 'size_t'],
  aclmdlGetInputFormat: ['int', POINTER, 'size_t'],
  aclmdlGetInputDims: [STATUS, POINTER, 'size_t', POINTER],
  aclmdlGetOutputDims: [STATUS, POINTER, 'size_t', POINTER],
} as const;

export const DESCRIPTORS = {
  aclCreateTensor: [POINTER, POINTER, 'uint64_t', 'int', POINTER, 'int64_t', 'int', POINTER, 'uint64_t', POINTER],
  aclCreateScalar: [POINTER, POINTER, 'int'],
  aclCreateIntArray: [POINTER, POINTER, 'uint64_t'],
  aclDestroyTensor: [STATUS, POINTER],
  aclDestroyScalar: [STATUS, POINTER],
  aclDestroyIntArray: [STATUS, POINTER],
} as const;

const UNARY = ['tensor', 'out'] as const;
const BINARY = ['tensor', 'tensor', 'out'] as const;
const SCALED = ['tensor', 'tensor', 'scalar', 'out'] as const;

/** What each aclnnXxxGetWorkspaceSize takes before its last two parameters. `out` is the tensor that it writes. */
export const OPERATORS = {
  ...{ Neg: UNARY, Abs: UNARY, Sign: UNARY, Floor: UNARY, Ceil: UNARY, Round: UNARY, Sqrt: UNARY, Exp: UNARY },
  ...{ Expm1: UNARY, Log: UNARY, Log1p: UNARY, Sin: UNARY, Cos: UNARY, Tanh: UNARY, Erf: UNARY, LogicalNot: UNARY },
  ...{ Relu: UNARY, Sigmoid: UNARY, Silu: UNARY, Hardswish: UNARY },
  ...{ Add: SCALED, Sub: SCALED, Mul: BINARY, Div: BINARY, FmodTensor: BINARY, PowTensorTensor: BINARY },
  ...{ Maximum: BINARY, Minimum: BINARY, Atan2: BINARY, LogicalAnd: BINARY, LogicalOr: BINARY, LogicalXor: BINARY },
  ...{ EqTensor: BINARY, NeTensor: BINARY, LtTensor: BINARY, LeTensor: BINARY },
  SWhere: ['tensor', 'tensor', 'tensor', 'out'],
  Cast: ['tensor', 'int', 'out'],
  Clamp: ['tensor', 'scalar', 'scalar', 'out'],
  LeakyRelu: ['tensor', 'scalar', 'out'],
  Elu: ['tensor', 'scalar', 'scalar', 'scalar', 'out'],
  Softplus: ['tensor', 'scalar', 'scalar', 'out'],
  GeluV2: ['tensor', 'int64_t', 'out'],

  ReduceSum: ['tensor', 'ints', 'bool', 'int', 'out'],
  Mean: ['tensor', 'ints', 'bool', 'int', 'out'],
  Amax: ['tensor', 'ints', 'bool', 'out'],
  Amin: ['tensor', 'ints', 'bool', 'out'],
  ProdDim: ['tensor', 'int64_t', 'bool', 'int', 'out'],
  ArgMax: ['tensor', 'int64_t', 'bool', 'out'],
  ArgMin: ['tensor', 'int64_t', 'bool', 'out'],
  CumsumV2: ['tensor', 'int64_t', 'bool', 'bool', 'out'],
  Softmax: ['tensor', 'int64_t', 'out'],
  LogSoftmax: ['tensor', 'int64_t', 'out'],
  LayerNorm: ['tensor', 'ints', 'tensor', 'tensor', 'double', 'out', 'tensor', 'tensor'],

  Matmul: ['tensor', 'tensor', 'out', 'int8_t'],
  Convolution: ['tensor', 'tensor', 'tensor', 'ints', 'ints', 'ints', 'bool', 'ints', 'int64_t', 'out', 'int8_t'],
  MaxPool: ['tensor', 'ints', 'ints', 'int64_t', 'ints', 'ints', 'int64_t', 'out'],
  AvgPool2d: ['tensor', 'ints', 'ints', 'ints', 'bool', 'bool', 'int64_t', 'int8_t', 'out'],

  InplaceCopy: ['out', 'tensor'],
  ConstantPadNd: ['tensor', 'ints', 'scalar', 'out'],
  IndexSelect: ['tensor', 'int64_t', 'tensor', 'out'],
} as const;

export type Operator = keyof typeof OPERATORS;

/** The operators that want their 4-D tensors marked as NCHW. All other tensors are ND. */
export const SPATIAL: readonly Operator[] = ['Convolution', 'MaxPool', 'AvgPool2d'];

const BY_POINTER = ['tensor', 'out', 'scalar', 'ints'];

/** Both phases of each operator: one checks the operands and sizes the workspace, the other joins the stream. */
export const PHASES: Readonly<Record<string, readonly string[]>> = Object.fromEntries(
  Object.entries(OPERATORS).flatMap(([name, kinds]) => [
    [
      `aclnn${name}GetWorkspaceSize`,
      [STATUS, ...kinds.map((kind) => (BY_POINTER.includes(kind) ? POINTER : kind)), POINTER, POINTER],
    ],
    [`aclnn${name}`, [STATUS, POINTER, 'uint64_t', POINTER, POINTER]],
  ]),
);
