import { FairMap } from './fair-map.ts';

function fill(map, owner, count) {
  for (let index = 0; index < count; index++) map.set(`${owner}${index}`, `${owner}${index}`, owner);
}

test('a flood pushes out only its own oldest entries, and gives way to a newcomer', () => {
  const map = new FairMap(4);
  fill(map, 'quiet', 1);
  fill(map, 'flood', 100);
  fill(map, 'new', 1);
  expect([...map.values()]).toEqual(['quiet0', 'flood98', 'flood99', 'new0']);
});

test('it stays within its capacity, however many owners there are', () => {
  const map = new FairMap(4);
  for (let owner = 0; owner < 100; owner++) fill(map, `${owner}-`, 1);
  expect([...map.values()]).toHaveLength(4);
});
