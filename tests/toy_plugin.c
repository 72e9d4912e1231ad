/* A VST2 instrument with a known sound. -DFAULT=n gives it one of the faults below.

   It plays level * (sin(wt) + overtone * sin(2wt) + hidden * sin(5wt)), an octave up for each step
   of `octave`. `hidden` is no control: only a program's chunk holds it, with -DCHUNKS. */

#include <math.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { NONE, LOAD_CRASH, LOAD_HANG, PLAY_CRASH, PLAY_HANG, NOT_A_NUMBER, EFFECT, SILENT, PRESET_CRASH };
enum { LEVEL, OVERTONE, OCTAVE, SHAPE, DEAD, BYPASS, MAPPING, METER, COUNT };
static const char *NAMES[] = {"Level", "Overtone", "Octave", "Shape", "Dead", "Bypass", "MIDI CC 7", "Meter"};
static const char *PROGRAMS[] = {"Plain", "Bright", "Hollow"};

typedef struct { float values[COUNT], hidden; } Program;
typedef struct Effect Effect;
struct Effect {
  int32_t magic;
  intptr_t (*dispatch)(Effect *, int32_t, int32_t, intptr_t, void *, float);
  void *unused;
  void (*set)(Effect *, int32_t, float);
  float (*get)(Effect *, int32_t);
  int32_t programs, controls, inputs, outputs, flags;
  intptr_t reserved[2];
  int32_t delay, old[3];
  void *object, *user;
  int32_t identifier, version;
  void (*process)(Effect *, float **, float **, int32_t);
  char future[64];
  Program bank[3];
  int program, key, starts_in, ends_in, notes_played;
  double rate, phase;
};
typedef struct { int32_t type, size, frame, rest[3]; uint8_t midi[4]; } Event;
typedef struct { int32_t count; intptr_t reserved; Event *events[]; } Events;

static int step(float value, int count) { return (int)lroundf(value * (count - 1)); }

static void set(Effect *e, int32_t index, float value) {
  if (index == OCTAVE) value = step(value, 3) / 2.0f;  /* Reads back in steps. */
  if (index != METER) e->bank[e->program].values[index] = value;
}

static float get(Effect *e, int32_t index) { return e->bank[e->program].values[index]; }

static void process(Effect *e, float **in, float **out, int32_t frames) {
  Program *p = &e->bank[e->program];
  for (int i = 0; i < frames; i++) {
    float sample = 0;
    if (e->starts_in-- <= 0 && e->ends_in-- > 0 && e->key) {
      if (FAULT == PLAY_CRASH || (FAULT == PRESET_CRASH && fabsf(p->values[OVERTONE] - 0.5f) < 0.05f)) raise(SIGSEGV);
      if (FAULT == PLAY_HANG) sleep(1000);
      double w = e->phase + e->notes_played - 1;  /* A used instance starts at another phase. */
      sample = sin(w) + p->values[OVERTONE] * sin((2 + step(p->values[SHAPE], 3)) * w) + p->hidden * sin(5 * w);
      sample *= p->values[LEVEL] * (1 - p->values[BYPASS]);
      e->phase += 2 * M_PI * 440 * pow(2, (e->key - 69) / 12.0 + step(p->values[OCTAVE], 3)) / e->rate;
    }
    out[0][i] = FAULT == NOT_A_NUMBER ? NAN : FAULT == EFFECT ? in[0][i] : FAULT == SILENT ? 0 : sample;
  }
}

static intptr_t dispatch(Effect *e, int32_t request, int32_t index, intptr_t value, void *data, float real) {
  switch (request) {
    case 2: e->program = value; break;
    case 3: return e->program;
    case 5: strcpy(data, PROGRAMS[e->program]); break;
    case 7:  /* Shape shows its steps only as text. */
      if (index == SHAPE) strcpy(data, (const char *[]){"Two", "Three", "Four"}[step(get(e, index), 3)]);
      else sprintf(data, "%.3f", get(e, index));
      break;
    case 8: strcpy(data, NAMES[index]); break;
    case 10: e->rate = real; break;
    case 23: *(void **)data = &e->bank[e->program]; return sizeof(Program);
    case 24: memcpy(&e->bank[e->program], data, sizeof(Program)); break;
    case 25:
      for (int i = 0; i < ((Events *)data)->count; i++) {
        Event *event = ((Events *)data)->events[i];
        if (event->midi[0] >> 4 == 9) e->key = event->midi[1], e->starts_in = event->frame, e->ends_in = 1 << 30, e->notes_played++;
        if (event->midi[0] >> 4 == 8) e->ends_in = event->frame;
      }
      break;
    case 35: return FAULT == EFFECT ? 1 : 2;
    case 51: return !strncmp(data, "receiveVst", 10);
    case 58: return 2400;
  }
  return 0;
}

Effect *VSTPluginMain(void *host) {
  puts("Plug-ins print.");
  if (FAULT == LOAD_CRASH) raise(SIGSEGV);
  if (FAULT == LOAD_HANG) sleep(1000);
  Effect *e = malloc(sizeof(Effect));
  *e = (Effect){
    .magic = 0x56737450, .dispatch = dispatch, .set = set, .get = get, .process = process,
    .programs = 3, .controls = COUNT, .inputs = FAULT == EFFECT, .outputs = 1,
    .flags = 16 | (FAULT == EFFECT ? 0 : 256) | 32 * CHUNKS, .identifier = 0x546f7930 + CHUNKS, .version = 1,
    .bank = {{{0.25f}}, {{0.41237f, 0.98765f, 0, 0, 0.7f}}, {{0.3f, 0.2f, 0, 0.5f}, 0.5f * CHUNKS}},
    .rate = 44100,
  };
  return e;
}
