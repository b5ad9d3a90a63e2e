import { COOTensor, CSRTensor, RowTensor } from '../../../index.ts';
import { ops } from '../watched.ts';
import { longs, M, P, real, SIZED, V } from './operands.ts';

/** Four values in a matrix of 3 by 4, with an empty row, and for COO with a position that repeats. */
const csr = (values) => new CSRTensor(longs([0, 1, 1, 4]), longs([2, 0, 1, 3]), values, [3, 4]);
const coo = (values) =>
  new COOTensor(
    longs([
      [2, 3],
      [0, 1],
      [2, 3],
      [1, 0],
    ]),
    values,
    [3, 4],
  );
const CSR = 'torch.sparse_csr_tensor([0, 1, 1, 4], [2, 0, 1, 3], a, (3, 4)).to_dense()';
const COO = 'torch.sparse_coo_tensor([[2, 0, 2, 1], [3, 1, 3, 0]], a, (3, 4)).to_dense()';

const rows = (values) => new RowTensor(longs([4, 0, 4]), values, [5, 4]);

export const SPARSE = [
  [
    (a) => [rows(a), rows(a).coalesce()].map((x) => x.toDense()),
    '[torch.zeros(5, 4).index_add(0, torch.tensor([4, 0, 4]), a)] * 2',
    [M],
    SIZED,
  ],
  [(a) => [ops.csrToDense(csr(a)), ops.csrToCoo(csr(a)).toDense()], `[${CSR}] * 2`, [V]],
  [(a) => [coo(a), coo(a).toCsr(), coo(a).coalesce()].map((x) => x.toDense()), `[${COO}] * 3`, [V]],
  [
    (a, b) => [csr(a).mm(b), coo(a).mm(b), ops.csrMv(csr(a), b.get(':, 0'))],
    `${CSR} @ b, ${COO} @ b, ${CSR} @ b[:, 0]`,
    [V, real(4, 2)],
  ],
  [(a, b) => [ops.csrMul(csr(a), b).toDense(), coo(a).div(b.get(0)).toDense()], `${CSR} * b, ${COO} / b[0]`, [V, P]],
  [(a) => [ops.csrReduceSum(csr(a), 1), coo(a).sum(0)], `${CSR}.sum(1, True), ${COO}.sum(0, True)`, [V]],
  [(a) => [csr(a).add(coo(a)), coo(a).add(csr(a))].map((x) => x.toDense()), `[${CSR} + ${COO}] * 2`, [V]],
  [
    (a) => ops.denseToSparseCsr(a.relu()),
    '(lambda s: (s.crow_indices().int(), s.col_indices().int(), s.values()))(a.relu().to_sparse_csr())',
    [M],
    SIZED,
  ],
  [
    (a) => ops.denseToSparseCoo(a.relu()),
    '(lambda s: (s.indices().T.int(), s.values()))(a.relu().to_sparse())',
    [M],
    SIZED,
  ],
];
