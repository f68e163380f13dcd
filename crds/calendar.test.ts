import { calendarSpan } from './calendar.ts';

test.each([
  [
    'a month in Tokyo',
    '1M',
    'Asia/Tokyo',
    '2027-01-31T14:59:59.999Z',
    '2026-12-31T15:00Z',
    '2027-01-31T15:00Z',
  ],
  ['the next one', '1M', 'Asia/Tokyo', '2027-01-31T15:00Z', '2027-01-31T15:00Z', '2027-02-28T15:00Z'],
  ['February of a leap year', '1M', 'UTC', '2028-02-29T12:00Z', '2028-02-01T00:00Z', '2028-03-01T00:00Z'],
  ['a week across New Year', '1w', 'UTC', '2027-01-03T23:00Z', '2026-12-28T00:00Z', '2027-01-04T00:00Z'],
  ['a quarter', '1Q', 'Asia/Kathmandu', '2026-12-20T00:00Z', '2026-09-30T18:15Z', '2026-12-31T18:15Z'],
  [
    'a year at the date line',
    '1Y',
    'Pacific/Kiritimati',
    '2026-12-31T10:00Z',
    '2026-12-31T10:00Z',
    '2027-12-31T10:00Z',
  ],
  [
    'a day of 23 hours',
    '1d',
    'America/New_York',
    '2027-03-14T12:00Z',
    '2027-03-14T05:00Z',
    '2027-03-15T04:00Z',
  ],
  ['a day of 25 hours', '1d', 'Europe/Berlin', '2027-10-31T12:00Z', '2027-10-30T22:00Z', '2027-10-31T23:00Z'],
  [
    'a day with no midnight',
    '1d',
    'America/Havana',
    '2024-03-10T12:00Z',
    '2024-03-10T05:00Z',
    '2024-03-11T04:00Z',
  ],
  [
    'a day with two midnights',
    '1d',
    'America/Havana',
    '2024-11-03T05:30Z',
    '2024-11-03T04:00Z',
    '2024-11-04T05:00Z',
  ],
  [
    'the day before a skipped one',
    '1d',
    'Pacific/Apia',
    '2011-12-29T20:00Z',
    '2011-12-29T10:00Z',
    '2011-12-30T10:00Z',
  ],
])('%s', (_name, period, zone, now, start, end) => {
  expect(calendarSpan(period, zone, Date.parse(now))).toEqual({
    startMs: Date.parse(start),
    endMs: Date.parse(end),
  });
});
