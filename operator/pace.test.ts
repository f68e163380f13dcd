import { pace } from './pace.ts';

test("a second's worth of turns is free, later ones are spaced, and rest saves up no more", () => {
  let nowMs = 0;
  const turn = pace(4, () => nowMs);
  const waits = () => Array.from({ length: 6 }, turn);
  expect(waits()).toEqual([0, 0, 0, 0, 250, 500]);
  nowMs = 60_000;
  expect(waits()).toEqual([0, 0, 0, 0, 250, 500]);
});
