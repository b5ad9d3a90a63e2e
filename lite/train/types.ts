/** The public types of training on a device. */
import type { Inputs, Output, TensorInfo } from '../types.ts';

export interface TrainExportOptions {
  /** `.ms` is added if it is missing. Without a name, no file is written. */
  readonly fileName?: string | undefined;
  /** Leaves the loss, the gradients and the optimiser out, which gives a model for `loadModel`. */
  readonly exportInferenceOnly?: boolean | undefined;
}

/** A training graph with its weights. It starts in training mode. */
export interface TrainModel extends Disposable {
  /** Those of the present mode: data and labels in training mode, and otherwise the data alone. */
  readonly inputs: readonly TensorInfo[];
  /** The loss in training mode, and otherwise the predictions. */
  readonly outputs: readonly TensorInfo[];
  getTrainMode(): boolean;
  setTrainMode(train: boolean): void;
  /** Runs one batch. In training mode that updates the weights, and gives the loss from before the update. */
  runStep(inputs: Inputs): Promise<Output[]>;
  getLearningRate(): number;
  setLearningRate(rate: number): void;
  /** Copies of all that a step changes: the weights, and the state of the optimiser. */
  getFeatureMaps(): Output[];
  /** Resolves to the bytes of a .ms file with the weights of the moment of the call. */
  exportModel(options?: TrainExportOptions): Promise<Uint8Array>;
  dispose(): void;
}
