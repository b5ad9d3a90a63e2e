/** Undoes a series of steps, last first. All are undone even if one fails, and the first failure is the one thrown. */
export class Undo {
  readonly #steps: (() => void)[] = [];

  add(step: () => void): void {
    this.#steps.push(step);
  }

  run(): void {
    const failures = this.#unwind();
    if (failures.length) throw failures[0];
  }

  /** Undoes everything because of an error, which says more than any that follows from it. */
  abandon(error: unknown): never {
    this.#unwind();
    throw error;
  }

  #unwind(): unknown[] {
    const failures = [];
    for (const step of this.#steps.splice(0).reverse()) {
      try {
        step();
      } catch (error) {
        failures.push(error);
      }
    }
    return failures;
  }
}

/** Builds something in steps, which are undone if it fails. */
export function orUndo<T>(undo: Undo, build: () => T): T {
  try {
    return build();
  } catch (error) {
    return undo.abandon(error);
  }
}
