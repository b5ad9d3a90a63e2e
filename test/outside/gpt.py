"""A GPT and its training in PyTorch. Reads cases as JSON, and prints logits, gradients, losses and final weights."""
import json
import math
import sys

import torch
import torch.nn.functional as F

torch.set_num_threads(1)


def forward(w, m, tokens):
    """Gives the logits, and the experts' imbalance."""
    batch, length = tokens.shape
    heads = m["num_attention_heads"]
    groups, depth = m["num_query_groups"] or heads, m["hidden_size"] // heads

    def linear(x, name):
        return F.linear(x, w[name + ".weight"], w.get(name + ".bias"))

    def norm(x, name):
        if m["normalization"] == "LayerNorm":
            return F.layer_norm(x, x.shape[-1:], w[name + ".weight"], w[name + ".bias"], m["norm_epsilon"])
        return x * (x.square().mean(-1, keepdim=True) + m["norm_epsilon"]).rsqrt() * w[name + ".weight"]

    def rope(x):
        if m["position_embedding_type"] != "rope":
            return x
        angles = torch.outer(torch.arange(length), m["rotary_base"] ** (-torch.arange(0, depth, 2).double() / depth))
        turned = torch.complex(*x.chunk(2, -1)) * torch.polar(torch.ones_like(angles), angles)
        return torch.cat([turned.real, turned.imag], -1)

    def attention(x, name):
        qkv = linear(x, name + ".qkv").view(batch, length, groups, -1, depth)
        q = qkv[:, :, :, :-2].flatten(2, 3).transpose(1, 2)
        k, v = (qkv[:, :, :, i].repeat_interleave(heads // groups, 2).transpose(1, 2) for i in (-2, -1))
        scores = rope(q) @ rope(k).transpose(2, 3) / math.sqrt(depth)
        scores = scores.masked_fill(torch.ones(length, length).triu(1).bool(), -math.inf)
        return linear((scores.softmax(-1) @ v).transpose(1, 2).flatten(2), name + ".out")

    def mlp(x, name):
        up = linear(x, name + ".up")
        return linear(F.silu(linear(x, name + ".gate")) * up if m["hidden_act"] == "swiglu" else F.gelu(up), name + ".down")

    def mixture(x, name):
        count, k = m["num_experts"], m["moe_router_topk"]
        chances = (x @ w[name + ".router"].T).softmax(-1)
        chosen = F.one_hot(chances.topk(k).indices, count).sum(2).double()
        seated = chosen * (chosen.cumsum(1) <= math.ceil(length * k / count * m["moe_expert_capacity_factor"]))
        y = sum(mlp(x, f"{name}.experts.{e}") * (chances * seated)[..., e, None] for e in range(count))
        return y, count / k * (chosen.mean(1) * chances.mean(1)).sum(1).mean()

    x, imbalance = w["embedding.words"][tokens] + w.get("embedding.positions", 0), 0
    for layer in (f"layers.{i}" for i in range(m["num_layers"])):
        x = x + attention(norm(x, layer + ".norm1"), layer + ".attention")
        normal = norm(x, layer + ".norm2")
        y, own = mixture(normal, layer + ".mlp") if m["num_experts"] else (mlp(normal, layer + ".mlp"), 0)
        x, imbalance = x + y, imbalance + own
    return norm(x, "head.norm") @ w.get("head.weight", w["embedding.words"]).T, imbalance


class Came(torch.optim.Optimizer):
    """Algorithm 2 of the paper, with the weight decay and the treatment of vectors of its authors' code."""

    def __init__(self, groups, betas):
        super().__init__(groups, {"lr": 0, "betas": betas})

    def step(self):
        for group in self.param_groups:
            b1, b2, b3 = group["betas"]
            for p in group["params"]:
                state = self.state[p]

                def running(key, x, beta):
                    state[key] = beta * state.get(key, 0) + (1 - beta) * x
                    return state[key]

                def factored(key, x, beta):
                    rows, columns = running(key + "r", x.sum(1), beta), running(key + "c", x.sum(0), beta)
                    return torch.outer(rows, columns) / rows.sum()

                u = p.grad / (factored if p.dim() > 1 else running)("v", p.grad**2 + 1e-30, b2).sqrt()
                u = u / max(1, u.square().mean().sqrt())
                step = running("m", u, b1)
                if p.dim() > 1:
                    step = step / factored("s", (u - step) ** 2 + 1e-16, b3).sqrt()
                p.data -= group["lr"] * (step + group["weight_decay"] * p.data)


def optimizer_of(w, o):
    decays = {name: 0 if "norm" in name or "bias" in name else o["weight_decay"] for name in w}
    groups = [{"params": [w[name]], "weight_decay": decay} for name, decay in decays.items()]
    if o["optimizer_type"] == "SGD":
        return torch.optim.SGD(groups, 0, o["momentum"])
    if o["optimizer_type"] == "Came":
        return Came(groups, o["betas"])
    return getattr(torch.optim, o["optimizer_type"])(groups, 0, o["betas"], o["eps"])


def rate_of(step, o):
    plan, peak = o["learning_rate_scheduler_kwargs"], o["learning_rate"]
    if not plan:
        return peak
    if step < plan["warmup_steps"]:
        return peak * step / plan["warmup_steps"]
    done = min((step - plan["warmup_steps"]) / plan["decay_steps"], 1)
    left = (1 + math.cos(math.pi * done)) / 2 if plan["use_cosine"] else 1 - done
    return plan["end_learning_rate"] + (peak - plan["end_learning_rate"]) * left


def run(case):
    config, result = case["config"], {"losses": []}
    m, training, data, o = (config[key + "_config"] for key in ("model", "training", "dataset", "optimizer"))
    w = {name: torch.tensor(values, dtype=torch.double, requires_grad=True) for name, values in case["weights"].items()}
    tokens, mask = (torch.tensor(case["corpus"][key]) for key in ("tokens", "lossMask"))
    size, length = data["batch_size"] * data["micro_batch_num"], m["seq_length"]
    optimizer, clipping = optimizer_of(w, o), training["grad_clip_kwargs"]
    for step in range(training["training_iters"]):
        places = torch.arange(step * size * length, (step + 1) * size * length).view(size, length)
        logits, imbalance = forward(w, m, tokens[places])
        losses = F.cross_entropy(logits.transpose(1, 2), tokens[places + 1], reduction="none")
        if not step:
            gradients = torch.autograd.grad(losses.mean(), list(w.values()), retain_graph=True)
            result["logits"] = logits.flatten().tolist()
            result["gradients"] = [gradient.flatten().tolist() for gradient in gradients]
        loss = (losses * mask[places + 1]).sum() / mask[places + 1].sum() + m["moe_aux_loss_coeff"] * imbalance
        if training["loss_reduction"] == "sum":
            loss = loss * mask[places + 1].sum()
        optimizer.zero_grad()
        loss.backward()
        if clipping:
            by_norm = clipping["grad_clip_type"] == "ClipGlobalNorm"
            clip = torch.nn.utils.clip_grad_norm_ if by_norm else torch.nn.utils.clip_grad_value_
            clip(w.values(), clipping["clip_value"])
        for group in optimizer.param_groups:
            group["lr"] = rate_of(step, o)
        optimizer.step()
        result["losses"].append(loss.item())
    return {**result, "weights": [weight.flatten().tolist() for weight in w.values()]}


json.dump([run(case) for case in json.load(sys.stdin)], sys.stdout)
