"""Fine-tune a small language model on the best rule's games, with TRL.

llm-economist demonstrations --level medium --prompts examples/short_pack --out games.jsonl
python examples/fine_tune.py games.jsonl tuned
llm-economist benchmark --level medium --prompts examples/short_pack --model ./tuned --shuffled
"""

import argparse
import json
import random
from pathlib import Path

import torch
from datasets import Dataset
from trl import SFTConfig, SFTTrainer

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("games", type=Path)
parser.add_argument("out")
parser.add_argument("--model", default="HuggingFaceTB/SmolLM2-135M-Instruct")
parser.add_argument("--steps", type=int, default=300)
options = parser.parse_args()

rng = random.Random(0)
chats = [json.loads(line)["messages"] for line in options.games.read_text().splitlines()]
# Once the rule has found its rates it keeps them, so most moves teach little. Keep a few of those.
moves = [
    {"prompt": chat[:-1], "completion": chat[-1:]}
    for chat in chats
    if any(json.loads(chat[-1]["content"])["DELTA"]) or rng.random() < 0.15
]
has_gpu = torch.cuda.is_available()
settings = SFTConfig(
    options.out,
    max_steps=options.steps,
    max_length=None,  # by default, a move with a long prompt would be cut off before its reply
    per_device_train_batch_size=8,
    learning_rate=2e-4,
    warmup_steps=10,
    bf16=torch.cuda.is_bf16_supported() if has_gpu else torch.cpu._is_avx512_bf16_supported(),
    use_cpu=not has_gpu,
    activation_checkpointing=False,
    save_strategy="no",
    report_to="none",
)
trainer = SFTTrainer(options.model, settings, train_dataset=Dataset.from_list(moves))
trainer.train()
trainer.save_model()
print(f"Trained on {len(moves)} moves, and saved in {options.out}.")
